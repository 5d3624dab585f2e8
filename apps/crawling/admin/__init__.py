from apps.crawling.admin import domain_proxies, domains, products, tasks

__all__ = ["domain_proxies", "domains", "products", "tasks"]
